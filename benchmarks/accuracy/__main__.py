import sys

from benchmarks.accuracy.running import main
from jaxtsad.compilation import enable_cache

enable_cache()
sys.exit(main())
