"""The fields as a time series for ParaView."""
