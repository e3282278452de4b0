"""`jaxtsad`, with the tests' own method among its methods."""

from jaxtsad.cli import main
from jaxtsad.methods.registry import METHODS

if __name__ == "__main__":
    METHODS["toy"] = "tests.toy:TOY"
    main()
