//! All the experts of a roster on one series: their forecasts from any origin, and their errors.

use super::{
    analogues::Analogues,
    autoregression::Coefficients,
    grid::Grid,
    profile::Usual,
    residuals::Residuals,
    roster::{Profile, Roster, Tabled},
    rule::Evidence,
};

static NO_ANALOGUES: Analogues = Analogues::NONE;

/// Reads a tabled profile for the slot with this number since the epoch. NaN if it cannot say.
pub type Tables<'a> = &'a dyn Fn(Tabled, i64) -> f64;

/// What the experts' profiles are read from.
#[derive(Clone, Copy)]
pub struct Sources<'a> {
    pub grid: &'a Grid,
    pub tables: Tables<'a>,
    pub found_period: usize,
}

impl Sources<'_> {
    /// What `profile` expects of each time, as seen from `origin`.
    pub fn reader(self, profile: Profile, origin: usize) -> impl Fn(usize) -> Usual {
        let grid = self.grid;
        let period = match profile {
            Profile::Seasonal(seasonal) => seasonal.period(grid, self.found_period),
            _ => 0,
        };
        move |time| match profile {
            Profile::Plain => Usual {
                value: 0.0,
                age: time as f64,
            },
            Profile::Seasonal(seasonal) => seasonal.at(grid, period, time, origin),
            Profile::Tabled(tabled) => {
                let value = (self.tables)(tabled, grid.first_slot + time as i64);
                Usual {
                    value: grid.ruler.measure(value),
                    age: 0.0,
                }
            }
        }
    }
}

/// One expert's misses, as its forecasts less the outcomes.
#[derive(Clone, Copy, Default)]
pub struct Misses {
    count: f64,
    sum: f64,
    absolute_sum: f64,
}

impl Misses {
    /// NaN if it made no forecast.
    pub fn mean_size(self) -> f64 {
        self.absolute_sum / self.count
    }

    pub fn bias(self) -> f64 {
        self.sum / self.count
    }

    #[inline]
    pub fn add(&mut self, miss: f64) {
        if miss.is_finite() {
            self.count += 1.0;
            self.sum += miss;
            self.absolute_sum += miss.abs();
        }
    }
}

pub struct Experts<'a> {
    pub roster: &'static Roster,
    pub sources: Sources<'a>,
    /// One for each family.
    pub residuals: Vec<Residuals>,
    /// Of each autoregression, in the order of the roster.
    coefficients: Vec<Vec<f32>>,
    analogues: &'a Analogues,
    /// The unit of the `analogues`, in that of the grid.
    fitted_unit: f64,
}

impl<'a> Experts<'a> {
    /// Profiles are followed over the last `lookback` slots, and the values themselves over all.
    pub fn new(roster: &'static Roster, sources: Sources<'a>, lookback: usize) -> Self {
        let grid = sources.grid;
        let residuals_of = |profile: Profile| {
            let start = if profile == Profile::Plain {
                0
            } else {
                grid.now().saturating_sub(lookback)
            };
            Residuals::new(&grid.values, start, sources.reader(profile, grid.now()))
        };
        let residuals = roster
            .families
            .iter()
            .map(|family| residuals_of(family.profile))
            .collect();
        Self {
            roster,
            sources,
            residuals,
            coefficients: Vec::new(),
            analogues: &NO_ANALOGUES,
            fitted_unit: 1.0,
        }
    }

    /// With what a training learnt, on a grid whose unit was `fitted_unit`.
    pub fn fitted(
        self,
        coefficients: &[Coefficients],
        analogues: &'a Analogues,
        fitted_unit: f64,
    ) -> Self {
        let widened = |own: &Coefficients| own.iter().map(|half| half.to_f32()).collect();
        Self {
            coefficients: coefficients.iter().map(widened).collect(),
            analogues,
            fitted_unit: fitted_unit / self.sources.grid.ruler.unit,
            ..self
        }
    }

    /// A row for each lead, with each expert's forecast from `origin`. It is NaN where one cannot
    /// say.
    pub fn forecasts(&self, origin: usize, leads: &[usize]) -> Vec<f64> {
        let experts = self.roster.expert_count();
        let reach = leads.iter().max().map_or(0, |furthest| furthest + 1);
        let mut forecasts = vec![f64::NAN; leads.len() * experts];
        let mut usual = Vec::with_capacity(leads.len());
        let mut scratch = Vec::new();
        let mut column = 0;
        let mut coefficients = self.coefficients.iter();
        for (family, residuals) in self.roster.families.iter().zip(&self.residuals) {
            let usual_at = self.sources.reader(family.profile, origin);
            usual.clear();
            usual.extend(leads.iter().map(|lead| usual_at(origin + lead)));
            let mut evidence = Evidence {
                grid: self.sources.grid,
                residuals,
                plain: &self.residuals[0],
                origin,
                known: residuals.count_before(origin),
                found_period: self.sources.found_period,
                coefficients: &[],
                analogues: self.analogues,
                fitted_unit: self.fitted_unit,
            };
            for rule in family.rules {
                if rule.has_coefficients() {
                    evidence.coefficients = coefficients.next().map_or(&[], Vec::as_slice);
                }
                let adjustment = rule.fit(&evidence, reach, &mut scratch);
                for (row, (lead, usual)) in leads.iter().zip(&usual).enumerate() {
                    forecasts[row * experts + column] = adjustment.forecast(*usual, origin, *lead);
                }
                column += 1;
            }
        }
        forecasts
    }

    /// Forecasts from `back` slots ago, and hands `score` each lead's position with each expert's
    /// miss.
    pub fn trial(&self, back: usize, leads: &[usize], mut score: impl FnMut(usize, usize, f64)) {
        let values = &self.sources.grid.values;
        let Some(origin) = values.len().checked_sub(back) else {
            return;
        };
        let leads = &leads[..leads.partition_point(|lead| *lead < back)];
        let forecasts = self.forecasts(origin, leads);
        for (position, row) in forecasts.chunks(self.roster.expert_count()).enumerate() {
            let outcome = values[origin + leads[position]];
            for (expert, forecast) in row.iter().enumerate() {
                score(position, expert, forecast - outcome);
            }
        }
    }
}
