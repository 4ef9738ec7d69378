# The moment estimator. These are the defaults; `estimation-nodes parameters moments` lists all parameters.
/**:
  ros__parameters:
    # double_well, cubic_sensor, benes, descent, or your own as module:Class or file.py:Class.
    # The launch file's `model` argument wins over this.
    model: double_well

    max_order: 0          # 0 chooses by the number of states; odd orders need no closure
    closure: full         # reduced treats the decorrelated coordinates as independent
    point_estimate: mean  # or mode, or median

    # The order rises while a coordinate passes either of these.
    skewness_threshold: 0.02
    kurtosis_threshold: 0.05
