# Load the packages once. Then for each line of input run a script, with its arguments after tabs.
suppressPackageStartupMessages({
  library(mice)
  library(mitml)
  library(survey)
})
input <- file("stdin", "r")
repeat {
  cat("ready\n")
  flush(stdout())
  line <- readLines(input, 1)
  if (length(line) == 0) break
  words <- strsplit(line, "\t")[[1]]
  source(words[1], local = list2env(list(arguments = words[-1])))
}
