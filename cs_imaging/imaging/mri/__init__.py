"""The steps that `imaging.pipeline` takes a scan through, a module for each. They know no method and no file format."""
