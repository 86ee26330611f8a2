# All 18^n settings, at every time and for calibration.
subset: null
calibration: all
