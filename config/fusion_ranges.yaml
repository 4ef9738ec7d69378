# The fusion tracker on ranges from anchors to one tag, with the anchors of `ranges.launch.py`'s simulator.
/**:
  ros__parameters:
    range_stddev: 0.1  # m

    # By frame_id. Anchors that all lie in one plane also need height_range, to tell the tag from its mirror image.
    # Four are enough while every path is clear. To fly on them, use six or more; see docs/position_feed.md.
    sensors:
      anchor0: {position: [12.0, 0.0, 0.0]}
      anchor1: {position: [0.0, 12.0, 6.0]}
      anchor2: {position: [-12.0, 0.0, 0.0]}
      anchor3: {position: [0.0, -12.0, 6.0]}
