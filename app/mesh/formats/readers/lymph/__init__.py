"""The MATLAB files of the lymph library."""
