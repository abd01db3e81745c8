"""Compiled kernels: the fast versions of the model's equations. Each file names the plain version that it must match.

- `square_*` serve the square lattice, on one byte per agent. `graph*` serve every graph, on lists of neighbours.
- `*_step` draw actions from a shared policy. `*_imitation` and `*_sequential` let agents copy their neighbours, all at
  once or one after another. `q_learning` serves any graph.
- `network`, `advantages`, `square_cells` and `loss` are the learner's update. `small_network` is a faster `network` for
  the paper's case, and `blas_orders` finds out whether it may be used.
- `splitmix` draws the random numbers of a run. `random_networks` draws its graph, with those of `python_random`.
- `jit` has the decorators that compile with Numba, `ahead` compiles early, and `vectors` has the processor's operations
  on many numbers at once.
- `gpu_*` are written in Triton. All the others run on the CPU.

A CPU kernel treats one run at a time, so no run depends on its place in a stack. Most fill arrays that they are given.

Two habits recur, both for speed. An index is cast to an unsigned type, as in `values[np.uint64(index)]`, which spares
Numba's check for a negative index and so lets a loop be vectorised. And a list is extended without a branch, which
the processor would often mispredict: the entry is always written, and the length grows only if it belongs there.

Under `@kernel` the compiler may reorder sums, so reshaping a loop there can change the last bits of a run's outcome.
"""
