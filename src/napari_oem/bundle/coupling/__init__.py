"""Measuring the leak between cores, from lit cores or edges. Offers `measure.measure_coupling`."""
