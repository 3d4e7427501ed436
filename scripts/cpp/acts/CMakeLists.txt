cmake_minimum_required(VERSION 3.16)
project(acts_example CXX)

find_package(Acts REQUIRED)
find_package(cogtables REQUIRED)

add_library(telescope STATIC telescope.cpp)
target_link_libraries(telescope PUBLIC Acts::Core)

add_executable(fit fit.cpp)
target_link_libraries(fit PRIVATE telescope cogtables::cogtables)
