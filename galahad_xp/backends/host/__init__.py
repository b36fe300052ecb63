"""The CPU: compiled kernels, and the work on patterns and small matrices that stays here whatever the device."""
