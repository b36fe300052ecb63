Lines before the section are ignored.
BEGIN QP SPECIFICATION
! a comment
  print-level             0
  Scale-Problem           -7   * another
  infinity-value          1.0D+15
  pre-solve-problem       .TRUE.
  space-critical
  output-line-prefix      "qp:"
END QP SPECIFICATION
  scale-problem           1
