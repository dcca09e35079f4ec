"""Files of older formats, brought to the current one as they are read. No other package knows an older format."""
