# @package _global_
M: 300
P: 1000
