"""A photodiode trace of a train of pulses in, the warming of the modulator out."""
