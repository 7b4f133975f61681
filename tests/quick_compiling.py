"""XLA's flags for programs that run only once or twice. As a script, it prints them.

They make compiling about five times quicker, and the programs about half as fast.
"""

import jaxlib.version

FLAGS = "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
if jaxlib.version.__version_info__ < (0, 11):  # later ones stop at a flag that they lack
    FLAGS += " --xla_cpu_use_fusion_emitters=false"

if __name__ == "__main__":
    print(FLAGS)
