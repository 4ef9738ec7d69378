# Wind and dead reckoning beside mavros or PX4's bridge.
/**:
  ros__parameters:
    model: wind

    # A telemetry link delays and bunches messages.
    late_window: 1.0  # s

    # A fixed wing's flight begins above this airspeed. A VTOL's should be above the wind in which it hovers.
    min_airspeed: 8.0  # m/s

    # A multirotor's drag coefficient, as PX4's EKF2_MCOEF or ArduPilot's EK3_DRAG_MCOEF. 0 learns it.
    drag: 0.0  # 1/s
