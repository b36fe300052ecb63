NAME blend
ROWS
 N obj
 E total
 L spread
COLUMNS
 oats obj -8.0
 oats total 1.0
 oats spread 1.0
 rye obj 3.0
 rye total 1.0
 rye spread -1.0
 barley obj -3.0
 barley total 1.0
RHS
 RHS obj -0.5
 RHS total 2.0
 RHS spread 1.5
RANGES
BOUNDS
 LO BND rye -1.0
 UP BND rye 1.0
 MI BND barley
 UP BND barley 0.75
QUADOBJ
 oats oats 4.0
 oats rye 1.0
 rye rye 3.0
 barley barley 2.0
ENDATA
