//! Gathers what a report needs: exact sums, and a sample for all that depends on the order of requests.

use anyhow::Result;

use super::selection::{Part, Selection};
use super::sums::Sums;
use crate::cache::Facts;
use crate::report::fleet::{FleetReport, ParentTrace, Proxy};
use crate::report::{Findings, Gain, Misses, Premises, Survey, Thinning, Writer};

impl Selection {
    /// For the report on a single proxy.
    pub fn findings(&self, proxy: &str, writer: Writer) -> Result<(Findings, Option<Gain>)> {
        let (Sums { history, hosts, concentration, .. }, halvings) = (self.sums()?, self.halvings()?);
        let mut survey = Survey::new(thinned(writer, halvings));
        self.replay(proxy, Part::Sample(halvings), |record| {
            let (request, access) = record.replay();
            survey.add(&request, access.as_ref());
        })?;
        let (objects, thinning) = (survey.finish().objects, Thinning { halvings, concentration });
        Ok((Findings { history, hosts, objects, thinning }, self.gain(None)?))
    }

    /// `parents` are the sizes of a shared parent cache to try. `progress` is told the proxies done and their number.
    pub fn report(
        &self,
        writer: Writer,
        premises: Premises,
        parents: &[u64],
        progress: impl Fn(u64, u64),
    ) -> Result<FleetReport> {
        let (sums, halvings) = (self.sums()?, self.halvings()?);
        let (writer, all) = (thinned(writer, halvings), sums.proxies.len() as u64);
        let (mut proxies, mut parent) = (Vec::new(), ParentTrace::new(halvings));
        for (name, traffic) in sums.proxies {
            progress(proxies.len() as u64, all);
            let mut misses = Misses::new(writer.clone());
            self.replay(&name, Part::Sample(halvings), |record| {
                let (request, access) = record.replay();
                if let Some(facts) = Facts::of(&request, access.as_ref()) {
                    misses.add(request.url, &facts, 0);
                }
                access.into_iter().for_each(|access| parent.offer(access));
            })?;
            let gain = self.gain(Some(&name))?;
            proxies.push(Proxy::new(name, traffic, misses.causes(), halvings, gain));
        }
        FleetReport::new(sums.history, proxies, parent, parents, premises, self.gain(None)?)
    }

    fn gain(&self, proxy: Option<&str>) -> Result<Option<Gain>> {
        Ok(Gain::of(&self.fleet.gain(&self.condition(proxy))?))
    }
}

/// A sample of the URLs is evicted as the whole is, in a cache that is smaller by as much.
fn thinned(mut writer: Writer, halvings: u8) -> Writer {
    if let Some(squid) = writer.squid.as_mut().filter(|_| halvings > 0) {
        squid.layout = squid.layout.with_capacity((squid.layout.capacity() >> halvings).max(1));
    }
    writer
}
