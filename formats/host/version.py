"""The release that is running. The package's metadata takes its version from here."""

VERSION = "0.2.0"
