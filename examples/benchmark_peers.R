# The R side of benchmark.py. It only calls packages that are already installed.
#
#   Rscript benchmark_peers.R                          lists the installed peers and their versions
#   Rscript benchmark_peers.R PEER WORKLOAD DATA.csv   prints CPU seconds and the log-likelihood
#
# Each fit goes from a data frame to estimates with errors, and returns its log-likelihood with the
# constants of crformula's llf.

# Left to itself marked compiles its TMB models unoptimised, and they run up to six times slower.
Sys.setenv(PKG_CXXFLAGS = "-O2")

as_matrix <- function(data) do.call(rbind, lapply(strsplit(data$ch, ""), as.integer))

with_marked <- function(data, model, formulas, ...) {
  processed <- marked::process.data(data, model = model, ...)
  fit <- marked::crm(
    processed, marked::make.design.data(processed),
    model.parameters = lapply(formulas, function(formula) list(formula = formula)),
    use.tmb = TRUE, hessian = TRUE, method = "nlminb"
  )
  -fit$results$neg2lnl / 2
}

with_states <- function(data, survival) {
  states <- setdiff(sort(unique(unlist(strsplit(data$ch, "")))), "0")
  formulas <- list(S = survival, p = ~stratum, Psi = ~ -1 + stratum:tostratum)
  with_marked(data, "MSCJS", formulas, strata.labels = states)
}

with_mra <- function(data, capture, survival) {
  histories <- as_matrix(data)
  n <- nrow(histories)
  k <- ncol(histories)
  # Padded, because mra sorts levels as text.
  time <- factor(sprintf("%03d", 1:k))
  # Capture has no first occasion and survival no last, and each has an intercept.
  columns <- list(p_time = mra::tvar(time, n, drop.levels = 1:2))
  columns$phi_time <- mra::tvar(time, n, drop.levels = c(1, k))
  if (!is.null(data$mass)) {
    columns$mass <- mra::ivar(data$mass, k)
    columns$male <- mra::ivar(as.numeric(data$sex == "M"), k)
  }
  # mra looks for the variables of a formula in the global environment.
  list2env(columns, globalenv())
  mra::F.cjs.estim(capture, survival, histories = histories)$loglik
}

peers <- list(
  marked = list(
    dipper = function(data) with_marked(data["ch"], "CJS", list(Phi = ~time, p = ~time)),
    geese = function(data) with_states(data, ~stratum),
    cjs = function(data) with_marked(data, "CJS", list(Phi = ~ time + sex + mass, p = ~ time + mass)),
    multistate = function(data) with_states(data, ~ stratum + mass)
  ),
  mra = list(
    dipper = function(data) with_mra(data, ~p_time, ~phi_time),
    cjs = function(data) with_mra(data, ~ p_time + mass, ~ phi_time + male + mass)
  ),
  VGAM = list(
    huggins = function(data) {
      histories <- as_matrix(data)
      fit <- VGAM::vglm(histories ~ mass, VGAM::posbernoulli.tb, data = data)
      VGAM::vcov(fit)
      VGAM::logLik(fit)
    }
  ),
  openCR = list(
    popan = function(data) {
      fit <- openCR::openCR.fit(
        secr::unRMarkInput(data.frame(ch = data$ch, freq = 1)),
        type = "JSSAb", model = list(p ~ 1, phi ~ t, b ~ t), distribution = "binomial", ncores = 1
      )
      # openCR has N choose n where crformula has N! / (N - n)!.
      as.numeric(logLik(fit)) + lfactorial(nrow(data))
    }
  )
)

# Child processes do not count, which leaves out marked's one-off compilation.
timed <- function(fit, data) {
  taken <- system.time(llf <- fit(data))
  c(seconds = taken[["user.self"]] + taken[["sys.self"]], llf = llf)
}

arguments <- commandArgs(trailingOnly = TRUE)
if (length(arguments) == 0) {
  for (peer in names(peers)) {
    if (nzchar(system.file(package = peer))) {
      cat(peer, format(packageVersion(peer)), names(peers[[peer]]), "\n")
    }
  }
} else {
  library(arguments[1], character.only = TRUE)
  fit <- peers[[arguments[1]]][[arguments[2]]]
  data <- read.csv(arguments[3], colClasses = c(ch = "character"), stringsAsFactors = TRUE)
  result <- timed(fit, data)
  # Warming up matters only to a short fit.
  if (result[["seconds"]] < 10) result <- apply(replicate(3, timed(fit, data)), 1, median)
  cat(sprintf("\nresult %.6f %.6f\n", result[["seconds"]], result[["llf"]]))
}
