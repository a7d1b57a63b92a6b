"""The files of gpumd."""
