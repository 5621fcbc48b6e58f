__version__ = "0.2.0"

NAME_AND_VERSION = f"napari-cpnr {__version__}"
