"""What a bare array holds, whichever file it came from: k-space, samples on a trajectory, measurements or an image."""
