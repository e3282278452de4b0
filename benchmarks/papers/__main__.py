import sys

import jaxtsad
from benchmarks.papers.running import main
from jaxtsad.runtime.compilation import enable_cache

jaxtsad.use_all_cores()
enable_cache()
sys.exit(main())
