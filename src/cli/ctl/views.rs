//! The API's JSON as tables and lines for people.

use serde_json::Value;

use crate::cli::output::escaped;

/// A value as it is safe to show on a terminal.
pub fn text(value: &Value) -> String {
    match value {
        Value::Null => "-".to_owned(),
        Value::Bool(value) => if *value { "yes" } else { "no" }.to_owned(),
        Value::String(text) => escaped(text),
        other => escaped(&other.to_string()),
    }
}

pub fn id(call: &Value) -> String {
    text(&call["id"])
}

pub fn accounts(accounts: &Value) -> String {
    let with_count = |account: &Value| {
        let mut account = account.clone();
        account["messages"] = messages(&account).into();
        account
    };
    let accounts = items(accounts).iter().map(with_count).collect();
    listing(&accounts, &["id", "uri", "state", "error", "messages"])
}

/// Such as `2 new`, once the account's server has told us.
fn messages(account: &Value) -> Option<String> {
    let mailbox = &account["messages"];
    Some(
        match (mailbox["waiting"].as_bool()?, mailbox["new"].as_u64()) {
            (false, _) => "none new".to_owned(),
            (true, Some(count @ 1..)) => format!("{count} new"),
            (true, _) => "waiting".to_owned(),
        },
    )
}

/// One call's row, and a line for each thing that its INVITE said.
pub fn call(call: &Value) -> String {
    [calls(call)]
        .into_iter()
        .chain(particulars(call))
        .collect::<Vec<_>>()
        .join("\n")
}

fn particulars(call: &Value) -> Vec<String> {
    let all = |name| items(&call[name]).iter().filter(|it| !it.is_null());
    let identity =
        all("asserted_identity").map(|it| format!("asserted identity {}", text(&it["uri"])));
    let diversions = all("diversions").map(|it| {
        format!(
            "diverted from {} ({})",
            text(&it["uri"]),
            text(&it["reason"])
        )
    });
    let headers = all("headers").map(|it| format!("{}: {}", text(&it["name"]), text(&it["value"])));
    identity.chain(diversions).chain(headers).collect()
}

pub fn peers(peers: &Value) -> String {
    listing(
        peers,
        &["name", "address", "state", "calls", "registration", "error"],
    )
}

pub fn devices(devices: &Value) -> String {
    listing(devices, &["id", "microphone", "speaker", "name"])
}

pub fn settings(settings: &Value) -> String {
    let fields = settings.as_object().into_iter().flatten();
    table(
        fields
            .map(|(name, value)| vec![name.replace('_', "-"), text(value)])
            .collect(),
    )
}

/// A row for each leg. A pair of figures is what we send, then what we receive.
pub fn calls(calls: &Value) -> String {
    let heads = [
        "ID",
        "KIND",
        "STATE",
        "PEER",
        "TIME",
        "CODEC",
        "MODE OUT/IN",
        "DTX %",
        "LOSS %",
        "JITTER",
        "RTT",
        "EST. MOS",
    ];
    let mut rows = vec![heads.map(str::to_owned).into()];
    for call in items(calls) {
        let legs = items(&call["legs"]);
        for index in 0..legs.len().max(1) {
            let leg = legs.get(index).unwrap_or(&Value::Null);
            let pair = |name, show: fn(&Value) -> String| {
                format!(
                    "{}/{}",
                    show(&leg["sent"][name]),
                    show(&leg["received"][name])
                )
            };
            let percent = |share: &Value| {
                share
                    .as_f64()
                    .map_or(text(share), |share| format!("{:.1}", 100.0 * share))
            };
            let time = |name| {
                leg[name]
                    .as_f64()
                    .map_or("-".to_owned(), |time| format!("{time:.1} ms"))
            };
            let seconds = call["seconds"].as_u64().unwrap_or_default();
            rows.push(vec![
                id(call),
                text(&call["kind"]),
                state(call),
                text(
                    &call[if call["kind"] == "outgoing" || index > 0 {
                        "to"
                    } else {
                        "from"
                    }],
                ),
                format!("{}:{:02}", seconds / 60, seconds % 60),
                text(&leg["codec"]) + if leg["srtp"] == true { " SRTP" } else { "" },
                pair("mode", text),
                pair("dtx", percent),
                pair("loss", percent),
                time("jitter_ms"),
                time("round_trip_ms"),
                text(&leg["mos_estimate"]["average"]),
            ]);
        }
    }
    table(rows)
}

pub fn event(event: &Value) -> String {
    let words = |of: &Value, names: &[&str]| {
        let known = names
            .iter()
            .filter_map(|name| of.pointer(name))
            .filter(|it| !it.is_null());
        known.map(text).collect::<Vec<_>>().join(" ")
    };
    let (kind, call) = (text(&event["type"]), &event["call"]);
    match kind.as_str() {
        "snapshot" => format!(
            "{}\n\n{}\n",
            accounts(&event["accounts"]),
            calls(&event["calls"])
        ),
        "figures" => calls(&event["calls"]),
        "audio" => settings(&event["audio"]),
        "account" => format!(
            "account {}{}",
            words(&event["account"], &["/id", "/state", "/error"]),
            messages(&event["account"]).map_or(String::new(), |it| format!("; messages: {it}"))
        ),
        "call" => format!(
            "call {} {} {}{}",
            id(call),
            state(call),
            words(call, &["/name", "/from", "/to", "/end/reason"]),
            match call["state"] == "connecting" {
                true => particulars(call)
                    .iter()
                    .map(|line| format!("\n  {line}"))
                    .collect(),
                false => String::new(),
            }
        ),
        _ => format!(
            "{kind} {}",
            words(event, &["/call_id", "/side", "/digit", "/status", "/error"])
        ),
    }
}

fn state(call: &Value) -> String {
    if call["held"] == true && call["end"].is_null() {
        "held".to_owned()
    } else if call["conference"].is_string() && call["end"].is_null() {
        "conference".to_owned()
    } else {
        text(&call["state"])
    }
}

/// The items of a list, or the one thing that is not a list.
fn items(value: &Value) -> &[Value] {
    value
        .as_array()
        .map_or(std::slice::from_ref(value), Vec::as_slice)
}

fn listing(list: &Value, fields: &[&str]) -> String {
    let heads = fields.iter().map(|name| name.to_uppercase()).collect();
    let rows = items(list)
        .iter()
        .map(|item| fields.iter().map(|name| text(&item[name])).collect());
    table([heads].into_iter().chain(rows).collect())
}

fn table(rows: Vec<Vec<String>>) -> String {
    let width = |column: usize| {
        rows.iter()
            .map(|row| row[column].chars().count())
            .max()
            .unwrap_or_default()
    };
    let widths: Vec<usize> = (0..rows.first().map_or(0, Vec::len)).map(width).collect();
    let line = |row: &Vec<String>| {
        let cells: String = row
            .iter()
            .zip(&widths)
            .map(|(cell, width)| format!("{cell:width$}  "))
            .collect();
        cells.trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}
