"""The steps that are particular to MRI: corrections, coils and encodings."""
