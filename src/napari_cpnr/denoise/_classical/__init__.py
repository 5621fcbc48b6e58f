"""The filters that CPNR is compared with, each in a module of its name."""
