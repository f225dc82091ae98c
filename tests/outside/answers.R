# Fits the simulated data in this folder with marked, mra and VGAM, and writes answers.json.
# It only calls packages that are already installed. From this folder: Rscript answers.R

suppressMessages({
  library(marked)
  library(mra)
  library(VGAM)
})

read <- function(name) read.csv(paste0(name, ".csv"), colClasses = c(ch = "character"), stringsAsFactors = TRUE)
as_matrix <- function(data) do.call(rbind, lapply(strsplit(data$ch, ""), as.integer))
birds <- read("birds")
sites <- read("sites")
voles <- read("voles")
frogs <- read("frogs")

with_marked <- function(data, model, formulas, ...) {
  processed <- process.data(data, model = model, ...)
  crm(
    processed, make.design.data(processed),
    model.parameters = lapply(formulas, function(formula) list(formula = formula)),
    hessian = TRUE, method = "nlminb"
  )
}

# mra takes each covariate as a matrix of animals by occasions.
bird_mass <- ivar(birds$mass, 6)
bird_male <- ivar(as.numeric(birds$sex == "M"), 6)
bird_time <- tvar(factor(1:6), nrow(birds), drop.levels = 1:2)

# VGAM reports errors from the expected information. Where that is not the observed one, this gives the latter.
observed_covariance <- function(fit) {
  design <- model.matrix(fit, type = "vlm")
  llf <- function(beta) {
    eta <- matrix(design %*% beta, ncol = npred(fit), byrow = TRUE)
    fit@family@loglikelihood(mu = NULL, y = depvar(fit), w = rep(1, nrow(eta)), eta = eta, extra = fit@extra)
  }
  solve(-numDeriv::hessian(llf, coef(fit)))
}

calls <- list(
  marked = alist(
    covariates = with_marked(birds, "CJS", list(Phi = ~ sex + mass, p = ~ time + mass)),
    uneven_gaps = with_marked(birds, "CJS", list(Phi = ~time, p = ~sex), time.intervals = c(1, 2, 0.5, 1, 1.5)),
    age_trend = with_marked(birds, "CJS", list(Phi = ~Age, p = ~Time)),
    states = with_marked(
      sites, "hmmMSCJS", list(S = ~stratum, p = ~1, Psi = ~ -1 + stratum:tostratum),
      strata.labels = c("A", "B", "C")
    ),
    popan = with_marked(frogs, "JS", list(Phi = ~1, p = ~1, pent = ~time, N = ~1))
  ),
  mra = alist(
    abundance = F.cjs.estim(~bird_mass, ~ bird_male + bird_mass, histories = as_matrix(birds)),
    abundance_by_time = F.cjs.estim(~bird_time, ~1, histories = as_matrix(birds)),
    published_variance = F.cjs.estim(~bird_mass, ~1, histories = as_matrix(birds), nhat.v.meth = 3)
  ),
  VGAM = alist(
    time = vglm(as_matrix(voles) ~ sex + mass, posbernoulli.t, data = voles, epsilon = 1e-12),
    behaviour = vglm(as_matrix(voles) ~ sex + mass, posbernoulli.b, data = voles, epsilon = 1e-12)
  )
)

answer_of <- list(
  marked = function(fit) {
    beta <- unlist(fit$results$beta)
    list(llf = -fit$results$neg2lnl / 2, names = names(beta), params = beta, bse = sqrt(diag(fit$results$beta.vcv)))
  },
  mra = function(fit) {
    # An open population has no estimate on its first occasion.
    rows <- if (length(fit$n.hat) > 1) -1 else 1
    list(
      llf = fit$loglik, names = names(c(capture = fit$capcoef, survival = fit$surcoef)), params = fit$parameters,
      bse = fit$se.param, abundance = I(fit$n.hat[rows]), abundance_se = I(fit$se.n.hat[rows])
    )
  },
  VGAM = function(fit) {
    list(
      llf = logLik(fit), names = names(coef(fit)), params = coef(fit),
      bse = sqrt(diag(observed_covariance(fit))), bse_expected = sqrt(diag(vcov(fit))),
      abundance = I(fit@extra$N.hat), abundance_se = I(fit@extra$SE.N.hat)
    )
  }
)

answers <- list()
for (package in names(calls)) {
  for (name in names(calls[[package]])) {
    call <- calls[[package]][[name]]
    source <- list(version = packageDescription(package)$Version, R = format(getRversion()), call = deparse1(call))
    source$call <- gsub(" +", " ", source$call)
    answers[[paste(package, name)]] <- c(source, answer_of[[package]](eval(call)))
  }
}
jsonlite::write_json(answers, "answers.json", auto_unbox = TRUE, digits = I(9), pretty = TRUE)
