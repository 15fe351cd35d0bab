//! Reads URLs. No error quotes one, since a password can be anywhere in a malformed URL.

use redis::IntoConnectionInfo;

use super::endpoint::Endpoint;
use super::refusal::summary;
use crate::Error;

const DEFAULT_USER: &str = "default";

/// `url`, and then `seeds`. A seed with no login or no database takes that of `url`.
pub(crate) fn parse_urls<'a>(
    url: &str,
    seeds: impl Iterator<Item = &'a str>,
) -> Result<Vec<Endpoint>, Error> {
    let first = parse(url).map_err(Error::InvalidUrl)?;
    let mut endpoints = vec![first.clone()];
    for (index, seed) in seeds.enumerate() {
        let seed = parse(seed).and_then(|seed| inherit(seed, &first));
        endpoints
            .push(seed.map_err(|why| Error::InvalidUrl(format!("seed {}: {why}", index + 1)))?);
    }
    Ok(endpoints)
}

fn inherit(mut seed: Endpoint, first: &Endpoint) -> Result<Endpoint, String> {
    if seed.uses_tls() != first.uses_tls() {
        return Err("all addresses must use TLS, or none".into());
    }
    if seed.database != 0 && seed.database != first.database {
        return Err("its database is not that of the URL given to `connect`".into());
    }
    seed.database = first.database;
    Ok(match (seed.password(), first.password()) {
        (None, Some(password)) => seed.with_login(first.user().unwrap_or(DEFAULT_USER), password),
        _ => seed,
    })
}

fn parse(url: &str) -> Result<Endpoint, String> {
    let parsed = redis::parse_redis_url(url)
        .ok_or("expected redis://[[USER]:PASSWORD@]HOST[:PORT][/DATABASE], rediss:// or unix://")?;
    // Part of such a password would be taken for the host and the port.
    let tail = [Some(parsed.path()), parsed.query(), parsed.fragment()];
    if parsed.has_host() && tail.iter().flatten().any(|part| part.contains('@')) {
        return Err("a '/', '?' or '#' in the password must be percent-encoded".into());
    }
    let is_tls = matches!(parsed.scheme(), "rediss" | "valkeys");
    let is_unix = parsed.scheme().ends_with("unix");
    if cfg!(not(feature = "tls")) && is_tls {
        return Err("TLS needs the `tls` feature of near-cache".into());
    }
    if is_unix && (!parsed.username().is_empty() || parsed.password().is_some()) {
        return Err("a unix:// URL takes its login as `?user=USER&pass=PASSWORD`".into());
    }
    let info = parsed.clone().into_connection_info().map_err(|error| summary(&error))?;

    let has_database = !is_unix && !parsed.path().trim_matches('/').is_empty();
    let mut database = has_database.then(|| info.redis_settings().db());
    for (name, value) in parsed.query_pairs() {
        match &*name {
            "protocol" => {}
            "user" | "pass" if is_unix => {}
            "db" => {
                let number = value.parse().map_err(|_| "`db` is not a database number")?;
                if database.replace(number).is_some_and(|other| other != number) {
                    return Err("`db` names a second database".into());
                }
            }
            "ssl" | "tls" if value.eq_ignore_ascii_case(&is_tls.to_string()) => {}
            "ssl" | "tls" => {
                return Err(format!("`{name}` cannot overrule the scheme: TLS is rediss://"));
            }
            // After a `pass` with a bare '&', or with no value, the name may be part of a password.
            _ if value.is_empty() || (is_unix && info.redis_settings().password().is_some()) => {
                return Err("a parameter is not supported".into());
            }
            _ => return Err(format!("the parameter `{name}` is not supported")),
        }
    }

    let endpoint = Endpoint::new(info, database.unwrap_or(0));
    Ok(match (endpoint.user(), endpoint.password()) {
        // The `redis` crate would not log in at all. A `nopass` user takes any password.
        (Some(user), None) => endpoint.with_login(user, ""),
        _ => endpoint,
    })
}
