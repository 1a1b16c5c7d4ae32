#: Of saved files. It goes up, once a release, with any change to their layout or to a saved class.
FORMAT = 2
VERSION = "0.1.0"
