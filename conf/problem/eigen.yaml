# The lowest k eigenvalues of (−Δ)^{α/2} + c, which `fraclap eigen` finds.
_target_: fraclap.problems.eigenproblem:Eigenproblem
k: null
c: null
