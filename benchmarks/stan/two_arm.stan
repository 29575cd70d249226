// As jags/two_arm.bug. Rows 1 to `offered` show their stratum; the rest are summed over both.
data {
  int people;
  int offered;
  int covariates;
  matrix[people, covariates] x;
  vector[people] y;
  vector[offered] never;
  vector[2] intercept_mu;
  vector[2] intercept_sigma;
  real effect_mu;
  real effect_sigma;
  vector[covariates] slope_mu;
  vector[covariates] slope_sigma;
  matrix[1, covariates] compliance_slope_mu;
  matrix[1, covariates] compliance_slope_sigma;
  vector[2] share_a;
  real sigma_mu;
  real sigma_sigma;
}
parameters {
  vector[2] intercept;
  real effect;
  vector[covariates] slope;
  vector[covariates] compliance_slope;
  real<lower=0, upper=1> never_share;
  real<lower=0> sigma;
}
model {
  vector[people] odds = logit(never_share) + x * compliance_slope;
  vector[people] left = y - x * slope;
  real treated = intercept[1] + effect;
  real gap = (intercept[2] - intercept[1]) / square(sigma);
  vector[people - offered] controls = tail(left, people - offered);

  target += dot_product(never, head(odds, offered)) - sum(log1p_exp(odds));
  target += normal_lpdf(head(left, offered) | treated + (intercept[2] - treated) * never, sigma);
  target += normal_lpdf(controls | intercept[1], sigma);
  target += sum(log1p_exp(tail(odds, people - offered) + gap * (controls - mean(intercept))));

  intercept ~ normal(intercept_mu, intercept_sigma);
  effect ~ normal(effect_mu, effect_sigma);
  slope ~ normal(slope_mu, slope_sigma);
  compliance_slope ~ normal(compliance_slope_mu[1], compliance_slope_sigma[1]);
  never_share ~ beta(share_a[2], share_a[1]);
  sigma ~ lognormal(sigma_mu, sigma_sigma);
}
