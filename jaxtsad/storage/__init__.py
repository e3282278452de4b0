"""Folders of arrays, on a disk or in a bucket, that stay whole whatever happens to a writer."""
