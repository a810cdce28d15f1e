# Defines weir::weir, weir::static, weir::core, weir::jemalloc and, if weir was built with liburcu,
# weir::rcu.
include(CMakeFindDependencyMacro)
find_dependency(Threads)
include("${CMAKE_CURRENT_LIST_DIR}/weir-targets.cmake")
