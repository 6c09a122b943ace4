"""Files of named variables: MATLAB and HDF5."""
