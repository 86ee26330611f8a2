# All settings at every time, and the paper's calibration in the Z basis alone.
subset: null
calibration: z
