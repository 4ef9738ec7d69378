"""The fields of other packages' messages, as in their .msg files but with commas between them."""

_HEADER, _COVARIANCE = "std_msgs/Header header", "float64[36] covariance"
_XYZ = "float64 x, float64 y, float64 z"

# Those of Jazzy that logs and estimates are made of. rosbags has them too, but builds all 150 of its classes at once,
# which takes a twelfth of a short replay.
COMMON = {
    "std_msgs/msg/Header": "builtin_interfaces/Time stamp, string frame_id",
    "geometry_msgs/msg/Point": _XYZ,
    "geometry_msgs/msg/Vector3": _XYZ,
    "geometry_msgs/msg/Quaternion": f"{_XYZ}, float64 w",
    "geometry_msgs/msg/Pose": "Point position, Quaternion orientation",
    "geometry_msgs/msg/Twist": "Vector3 linear, Vector3 angular",
    "geometry_msgs/msg/PoseWithCovariance": f"Pose pose, {_COVARIANCE}",
    "geometry_msgs/msg/TwistWithCovariance": f"Twist twist, {_COVARIANCE}",
    "geometry_msgs/msg/PoseWithCovarianceStamped": f"{_HEADER}, PoseWithCovariance pose",
    "geometry_msgs/msg/TwistWithCovarianceStamped": f"{_HEADER}, TwistWithCovariance twist",
    "nav_msgs/msg/Odometry": f"{_HEADER}, string child_frame_id, geometry_msgs/PoseWithCovariance pose, "
    "geometry_msgs/TwistWithCovariance twist",
    "sensor_msgs/msg/FluidPressure": f"{_HEADER}, float64 fluid_pressure, float64 variance",
    "sensor_msgs/msg/Imu": f"{_HEADER}, geometry_msgs/Quaternion orientation, float64[9] orientation_covariance, "
    "geometry_msgs/Vector3 angular_velocity, float64[9] angular_velocity_covariance, "
    "geometry_msgs/Vector3 linear_acceleration, float64[9] linear_acceleration_covariance",
    "sensor_msgs/msg/Range": f"uint8 ULTRASOUND=0, uint8 INFRARED=1, {_HEADER}, uint8 radiation_type, "
    "float32 field_of_view, float32 min_range, float32 max_range, float32 range, float32 variance",
    "sensor_msgs/msg/NavSatStatus": "int8 STATUS_UNKNOWN=-2, int8 STATUS_NO_FIX=-1, int8 STATUS_FIX=0, "
    "int8 STATUS_SBAS_FIX=1, int8 STATUS_GBAS_FIX=2, uint16 SERVICE_UNKNOWN=0, uint16 SERVICE_GPS=1, "
    "uint16 SERVICE_GLONASS=2, uint16 SERVICE_COMPASS=4, uint16 SERVICE_GALILEO=8, int8 status, uint16 service",
    "sensor_msgs/msg/NavSatFix": "uint8 COVARIANCE_TYPE_UNKNOWN=0, uint8 COVARIANCE_TYPE_APPROXIMATED=1, "
    f"uint8 COVARIANCE_TYPE_DIAGONAL_KNOWN=2, uint8 COVARIANCE_TYPE_KNOWN=3, {_HEADER}, NavSatStatus status, "
    "float64 latitude, float64 longitude, float64 altitude, float64[9] position_covariance, "
    "uint8 position_covariance_type",
}
# Of optional packages, for old bags that hold no definitions.
OPTIONAL = {
    "mavros_msgs/msg/VfrHud": "std_msgs/Header header, float32 airspeed, float32 groundspeed, int16 heading, "
    "float32 throttle, float32 altitude, float32 climb",
    "radar_msgs/msg/RadarReturn": "float32 range, float32 azimuth, float32 elevation, float32 doppler_velocity, "
    "float32 amplitude",
    "radar_msgs/msg/RadarScan": "std_msgs/Header header, radar_msgs/RadarReturn[] returns",
    "radar_msgs/msg/RadarTrack": "unique_identifier_msgs/UUID uuid, geometry_msgs/Point position, "
    "geometry_msgs/Vector3 velocity, geometry_msgs/Vector3 acceleration, geometry_msgs/Vector3 size, "
    "uint16 classification, float32[6] position_covariance, float32[6] velocity_covariance, "
    "float32[6] acceleration_covariance, float32[6] size_covariance",
    "radar_msgs/msg/RadarTracks": "std_msgs/Header header, radar_msgs/RadarTrack[] tracks",
    "vision_msgs/msg/BoundingBox3D": "geometry_msgs/Pose center, geometry_msgs/Vector3 size",
    "vision_msgs/msg/Detection3D": "std_msgs/Header header, vision_msgs/ObjectHypothesisWithPose[] results, "
    "vision_msgs/BoundingBox3D bbox, string id",
    "vision_msgs/msg/Detection3DArray": "std_msgs/Header header, vision_msgs/Detection3D[] detections",
    "vision_msgs/msg/Point2D": "float64 x, float64 y",
    "vision_msgs/msg/Pose2D": "vision_msgs/Point2D position, float64 theta",
    "vision_msgs/msg/BoundingBox2D": "vision_msgs/Pose2D center, float64 size_x, float64 size_y",
    "vision_msgs/msg/ObjectHypothesis": "string class_id, float64 score",
    "vision_msgs/msg/ObjectHypothesisWithPose": "vision_msgs/ObjectHypothesis hypothesis, "
    "geometry_msgs/PoseWithCovariance pose",
    "vision_msgs/msg/Detection2D": "std_msgs/Header header, vision_msgs/ObjectHypothesisWithPose[] results, "
    "vision_msgs/BoundingBox2D bbox, string id",
    "vision_msgs/msg/Detection2DArray": "std_msgs/Header header, vision_msgs/Detection2D[] detections",
}
