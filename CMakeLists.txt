cmake_minimum_required(VERSION 3.20)
project(estimation_nodes)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)
include(cmake/drop_missing_includes.cmake)

file(GLOB messages RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} CONFIGURE_DEPENDS msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages} DEPENDENCIES geometry_msgs std_msgs)

# The generated code owns the same Python package, so ament_python_install_package would clash with it.
install(DIRECTORY ${PROJECT_NAME}/ DESTINATION ${PYTHON_INSTALL_DIR}/${PROJECT_NAME}
  PATTERN __pycache__ EXCLUDE PATTERN msg EXCLUDE PATTERN *.so EXCLUDE)
option(COMPILE_KERNELS "Compile the estimators' inner steps; without that they run many times slower" ON)
if(COMPILE_KERNELS)
  set(kernels ${CMAKE_CURRENT_BINARY_DIR}/kernels)
  file(MAKE_DIRECTORY ${kernels}/${PROJECT_NAME})
  # It may fail, as the sources also run uncompiled.
  add_custom_target(compile_kernels ALL
    ${Python3_EXECUTABLE} ${CMAKE_CURRENT_SOURCE_DIR}/cmake/build_kernels.py ${kernels} ${kernels}/work || true)
  install(DIRECTORY ${kernels}/${PROJECT_NAME}/ DESTINATION ${PYTHON_INSTALL_DIR}/${PROJECT_NAME})
endif()
# Replay reads the definitions itself, so that it needs no ROS.
install(FILES ${messages} DESTINATION ${PYTHON_INSTALL_DIR}/${PROJECT_NAME}/messages/definitions)
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)

if(NOT EXECUTABLE_PYTHON)
  set(EXECUTABLE_PYTHON ${Python3_EXECUTABLE})
endif()
file(STRINGS cmake/executables.txt executables)
foreach(executable ${executables})
  configure_file(cmake/executable.py.in executables/${executable} @ONLY
    FILE_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
  install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/executables/${executable} DESTINATION lib/${PROJECT_NAME})
endforeach()
install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/executables/estimation-nodes DESTINATION bin)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
