"""ISMRMRD, also called MRD: raw data or images, in HDF5 or as a stream of messages."""
