//! Particle swarm optimisation in its global-best form, with SPY's constants.

/// The paper gives both 7 and 14.
const PARTICLES: usize = 14;
const INERTIA: f64 = 0.729844;
/// Towards a particle's own best place, and equally towards the swarm's.
const PULL: f64 = 1.4;
const TIME_STEP: f64 = 0.1;
const GOOD_ENOUGH: f64 = 0.005;
/// The paper allows 20,000, but only a label computed from the inputs ever gets good enough.
const ITERATIONS: usize = 200;
/// Particles start within this distance of zero on each axis.
const SPREAD: f64 = 4.0;

struct Particle {
    position: Vec<f64>,
    velocity: Vec<f64>,
    best: Vec<f64>,
    best_error: f64,
}

impl Particle {
    fn fly(&mut self, swarm_best: &[f64], mut random: impl FnMut() -> f64) {
        for (axis, (position, velocity)) in self.position.iter_mut().zip(&mut self.velocity).enumerate() {
            let pull = random() * (self.best[axis] - *position) + random() * (swarm_best[axis] - *position);
            *velocity = INERTIA * *velocity + PULL * pull / TIME_STEP;
            *position += *velocity * TIME_STEP;
        }
    }
}

/// The point of least `error` that the swarm finds.
pub fn minimise(dimensions: usize, error: impl Fn(&[f64]) -> f64) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(0);
    let mut point = || -> Vec<f64> { (0..dimensions).map(|_| (random.f64() * 2.0 - 1.0) * SPREAD).collect() };
    let mut particles: Vec<Particle> = (0..PARTICLES)
        .map(|_| Particle { position: point(), velocity: point(), best: point(), best_error: f64::MAX })
        .collect();
    let (mut best, mut best_error) = (vec![0.0; dimensions], f64::MAX);
    for _ in 0..ITERATIONS {
        for particle in &mut particles {
            let error = error(&particle.position);
            if error < particle.best_error {
                particle.best.clone_from(&particle.position);
                particle.best_error = error;
            }
            if error < best_error {
                best.clone_from(&particle.position);
                best_error = error;
            }
        }
        if best_error < GOOD_ENOUGH {
            break;
        }
        particles.iter_mut().for_each(|particle| particle.fly(&best, || random.f64()));
    }
    best
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_move_matches_one_worked_by_hand() {
        let mut particle = Particle { position: vec![1.0], velocity: vec![10.0], best: vec![2.0], best_error: 1.0 };
        particle.fly(&[5.0], || 0.5);
        // 0.729844 × 10 + 1.4 × (0.5 × 1 + 0.5 × 4) / 0.1, and a tenth of that.
        assert!((particle.velocity[0] - 42.29844).abs() < 1e-9 && (particle.position[0] - 5.229844).abs() < 1e-9);
    }

    #[test]
    fn the_swarm_finds_the_bottom_of_a_bowl_outside_its_start() {
        let bottom = [7.0, -2.0, 0.5];
        let found = minimise(3, |point| point.iter().zip(bottom).map(|(x, centre)| (x - centre).powi(2)).sum());
        assert!(found.iter().zip(bottom).all(|(x, centre)| (x - centre).abs() < GOOD_ENOUGH.sqrt()), "{found:?}");
    }
}
