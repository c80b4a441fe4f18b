# @package _global_
# The paper gives Example 4 no sizes of its own: these are Example 3's.
M: 300
P: 1000
