"""ROS messages to and from our types, for rclpy's and rosbags' classes alike."""
