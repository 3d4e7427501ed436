# find_package(cogtables) gives the header-only target cogtables::cogtables.
# Set cogtables_DIR or CMAKE_PREFIX_PATH to this folder, which cogtables.get_include() names.
include(CMakeFindDependencyMacro)

enable_language(C) # FindHDF5 compiles a C program
find_dependency(HDF5 COMPONENTS C)

if(NOT TARGET cogtables::cogtables)
  add_library(cogtables::cogtables INTERFACE IMPORTED)
  target_include_directories(cogtables::cogtables INTERFACE
    "${CMAKE_CURRENT_LIST_DIR}" ${HDF5_C_INCLUDE_DIRS})
  target_link_libraries(cogtables::cogtables INTERFACE ${HDF5_C_LIBRARIES} m)
endif()
