"""The pure scorer, one stage a file, and the host's driver that feeds it chunks."""
