//! When an endpoint acts, and whether it may seal.

use tidegate_protocol::status::State;
use tidegate_protocol::wire::{Instance, Sighting};
use tidegate_protocol::{Epoch, Phase, Span, Time};

use super::clock::{Clock, Now};

const PHASES: [Phase; 4] = [Phase::Seal, Phase::Retry, Phase::LastRetry, Phase::Plan];

/// A predecessor's last plan and its bridge end within three epochs, and the first plans of this
/// endpoint are for a later epoch than it seals them in. The rest is for the other's clock being
/// ahead, and for its last moments going unseen. In hundredths of an epoch.
const QUIET: u64 = 350;

/// A rival that has not been seen for so many epochs is gone.
const RIVAL_EPOCHS: u64 = 3;

#[derive(Debug)]
pub struct Lifecycle {
    instance: Instance,
    length: Span,
    born: Time,
    /// The latest reading of both clocks.
    last: Now,
    /// The last phase that was acted on.
    done: Option<(Epoch, Phase)>,
    serves_from: Time,
    /// When an older and a younger endpoint were last known to claim this region.
    elder: Option<Time>,
    junior: Option<Time>,
}

impl Lifecycle {
    pub fn new(instance: Instance, length: Span, now: Now) -> Self {
        Self {
            instance,
            length,
            born: now.steady,
            last: now,
            done: None,
            serves_from: now.steady + length.percent(QUIET),
            elder: None,
            junior: None,
        }
    }

    pub fn instance(&self) -> Instance {
        self.instance
    }

    pub fn age(&self, now: Now) -> Span {
        now.steady - self.born
    }

    pub fn clock(&self, now: Now) -> Clock {
        Clock {
            now,
            epoch: Epoch::at(now.wall, self.length),
            length: self.length,
        }
    }

    /// Notices a step in the wall clock, and then waits as a new endpoint would.
    pub fn clock_jumped(&mut self, now: Now) -> bool {
        let expected = self.last.wall + (now.steady - self.last.steady);
        let jumped = now.wall.0.abs_diff(expected.0) > (self.length / 4).0;
        if jumped {
            self.last = now;
            self.done = None;
            self.wait_from(now.steady);
        }
        jumped
    }

    /// How long the process was stalled past its last appointment.
    pub fn overslept(&mut self, now: Now) -> Span {
        let due = self.last.steady + self.next_phase_in(self.last);
        self.last = now;
        now.steady - due
    }

    /// The next phase of this epoch that has come and has not been acted on.
    pub fn take_due(&mut self, clock: Clock) -> Option<Phase> {
        let phase = self.due(clock)?;
        self.done = Some((clock.epoch, phase));
        Some(phase)
    }

    pub fn wake_in(&self, now: Now) -> Span {
        match self.due(self.clock(now)) {
            Some(_) => Span::ZERO,
            None => self.next_phase_in(now),
        }
    }

    /// Steps down if an older endpoint of this region has been alive since this one started.
    pub fn consider(&mut self, sightings: &[Sighting], now: Now) {
        for sighting in sightings {
            let seen = now.steady - sighting.ago;
            // A predecessor's last words may still be in flight for a while after it died.
            if sighting.instance == self.instance || seen < self.born + self.length {
                continue;
            }
            if sighting.instance < self.instance {
                self.elder = self.elder.max(Some(seen));
                self.wait_from(seen);
            } else {
                self.junior = self.junior.max(Some(seen));
            }
        }
    }

    /// Seals no plans until another endpoint's plan for `epoch`, and its bridge, are over.
    pub fn wait_out(&mut self, epoch: Epoch, now: Now) {
        let left = (epoch + 1).start(self.length) - now.wall;
        self.serves_from = self.serves_from.max(now.steady + left);
    }

    pub fn is_serving(&self, now: Now) -> bool {
        now.steady >= self.serves_from
    }

    pub fn state(&self, now: Now) -> State {
        if self.is_recent(self.elder, now) {
            State::SteppedDown
        } else if self.is_serving(now) {
            State::Serving
        } else {
            State::Starting
        }
    }

    pub fn has_junior(&self, now: Now) -> bool {
        self.is_recent(self.junior, now)
    }

    fn is_recent(&self, seen: Option<Time>, now: Now) -> bool {
        seen.is_some_and(|seen| self.clock(now).is_within(RIVAL_EPOCHS, seen))
    }

    /// Waits as if another endpoint had been serving until then.
    pub fn wait_from(&mut self, steady: Time) {
        self.serves_from = self.serves_from.max(steady + self.length.percent(QUIET));
    }

    fn due(&self, clock: Clock) -> Option<Phase> {
        let is_new = |&phase: &Phase| Some((clock.epoch, phase)) > self.done;
        PHASES
            .into_iter()
            .find(is_new)
            .filter(|&p| clock.is_past(p))
    }

    fn next_phase_in(&self, now: Now) -> Span {
        let waits = PHASES.map(|phase| phase.after(now.wall, self.length) - now.wall);
        waits.into_iter().min().unwrap_or(self.length)
    }
}
