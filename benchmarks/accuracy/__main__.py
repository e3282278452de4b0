import sys

from benchmarks.accuracy.running import main
from jaxtsad.runtime.compilation import enable_cache

enable_cache()
sys.exit(main())
