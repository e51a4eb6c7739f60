"""What images are taken to be like: a penalty in a transform, groups of similar patches, or a denoiser."""
