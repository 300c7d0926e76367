"""Reads users' tables as they were saved. Start at `inputs.Inputs.read`.

A caller lists the columns that it wants (`source`). The table then passes through five stages.

1. Bytes become a grid of text cells. `opening` looks at the content to choose `delimited`,
   `workbook`, `parquet` or `sumo`. `listing` expands a folder or a pattern into its files.
2. `header` finds the header row and tells which column is which, by the `names` that people use.
   `body` drops comments, totals and notes.
3. Other shapes of table become one row for each reading: `wide`, `intervals`, `mot` and `ros`.
   `table_files` runs these three stages for each file, and stacks the results as `rows.TextRows`.
4. `values` turns text into numbers and ids, with `times`, `quantities`, `states`, `ids` and
   `geography`. All the tables of a run share one clock and one plane.
5. `frames` sorts the rows, drops `repeats`, and returns a data frame.

Every stage keeps to one rule. What the file settles needs no option. What it leaves in doubt is
refused, with the line and the option that would settle it. Whatever is left out is counted.
`request.TableRequest` carries the options in, and the errors, warnings and counts out.

`drawings/` reads floor plans, which are shapes and not rows.
"""
