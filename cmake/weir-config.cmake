# Defines weir::weir, weir::static, weir::checked, weir::core, weir::core_static, weir::jemalloc
# and, if weir was built with liburcu, weir::rcu and weir::rcu_static.
include(CMakeFindDependencyMacro)
find_dependency(Threads)
include("${CMAKE_CURRENT_LIST_DIR}/weir-targets.cmake")
