//! Addresses, as Envoy, load balancers and translators write them.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

/// The header to which each proxy adds the address of its own client.
pub const FORWARDED_FOR: &str = "x-forwarded-for";
/// This one always ends in a port, and has no brackets around an IPv6 address.
const CLOUDFRONT: &str = "cloudfront-viewer-address";

/// Reads an address as Envoy writes it, with or without a port.
pub fn parse_address(written: &[u8]) -> Option<IpAddr> {
    let written = str::from_utf8(written).ok()?;
    let socket = written.parse().map(|socket: SocketAddr| socket.ip());
    socket.or_else(|_| written.parse()).ok()
}

/// An IPv6 literal, with or without brackets.
pub fn ipv6(host: &str) -> Option<Ipv6Addr> {
    let bare = host.strip_prefix('[').and_then(|it| it.strip_suffix(']'));
    bare.unwrap_or(host).parse().ok()
}

/// The address that is so many `hops` from the end of a header. A client can only add to its start.
pub fn in_header<'a>(
    name: &str,
    lines: impl Iterator<Item = &'a [u8]>,
    hops: usize,
) -> Option<IpAddr> {
    let entries = lines.flat_map(|line| line.split(|&byte| byte == b','));
    let mut entries = Vec::from_iter(entries.map(|it| str::from_utf8(it).unwrap_or("").trim()));
    if name == FORWARDED_FOR {
        // Envoy has added its own peer by now, and never with a port.
        entries.pop_if(|last| last.parse::<IpAddr>().is_ok());
    }
    let entry = entries.get(entries.len().checked_sub(hops)?)?;
    let bare = |text: &str| text.parse().ok().or_else(|| Some(ipv6(text)?.into()));
    let without_port = || bare(entry.rsplit_once(':')?.0);
    if name == CLOUDFRONT {
        without_port().or_else(|| bare(entry))
    } else {
        bare(entry).or_else(without_port)
    }
}

/// The IPv4 address for which an IPv6 one stands, if it does. All the clients of a translator
/// would otherwise share one /64.
pub fn untranslated(address: IpAddr) -> IpAddr {
    let IpAddr::V6(v6) = address else {
        return address;
    };
    match v6.segments() {
        [0, 0, 0, 0, 0, 0xffff, ..] // mapped, RFC 4291
        | [0, 0, 0, 0, 0xffff, 0, ..] // SIIT, RFC 2765
        | [0x64, 0xff9b, 0, 0, 0, 0, ..] // NAT64, RFC 6052
        | [0x64, 0xff9b, 1, _, 0, 0, ..] // NAT64 for local use, RFC 8215
            => Ipv4Addr::from_bits(v6.to_bits() as u32).into(),
        _ => address,
    }
}

/// An IPv4 address as its IPv4-mapped one, so that one list can hold networks of both kinds.
pub fn mapped(address: IpAddr) -> Ipv6Addr {
    match address {
        IpAddr::V4(v4) => v4.to_ipv6_mapped(),
        IpAddr::V6(v6) => v6,
    }
}
