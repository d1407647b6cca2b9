//! What the protocol demands of a server whose client errs, or spells things another way.

use serde_json::{Value, json};

/// The replies to these bodies.
fn talk(bodies: &[String]) -> Vec<Value> {
    let framed = bodies.iter().map(|body| format!("Content-Length: {}\r\n\r\n{body}", body.len()));
    let mut command = assert_cmd::Command::from_std(super::hybc());
    let output = command.arg("lsp").write_stdin(framed.collect::<String>()).output().unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    let body = |frame: &str| serde_json::from_str(frame.split_once("\r\n\r\n").unwrap().1).unwrap();
    text.split("Content-Length").skip(1).map(body).collect()
}

fn request(method: &str, params: Value) -> String {
    json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params }).to_string()
}

#[test]
fn bad_messages_get_their_codes_and_the_server_goes_on() {
    let replies = talk(&[
        request("textDocument/hover", json!({})),
        "{ not json".into(),
        request("initialize", json!({})),
        request("textDocument/hover", json!({ "textDocument": 3 })),
    ]);
    let codes: Vec<_> = replies.iter().map(|reply| reply["error"]["code"].as_i64()).collect();
    assert_eq!(codes, [Some(-32002), Some(-32700), None, Some(-32602)]);
}

#[test]
#[cfg(unix)]
fn each_spelling_of_a_file_is_read_and_a_plain_client_gets_a_flat_outline() {
    let path = super::root().join("examples/thermostat.hyb");
    for scheme in ["file:", "file://", "file://localhost"] {
        let uri = format!("{scheme}{}", path.display());
        let asked =
            request("textDocument/documentSymbol", json!({ "textDocument": { "uri": uri } }));
        let replies = talk(&[request("initialize", json!({ "capabilities": {} })), asked]);
        assert_eq!(replies[1]["result"][0]["location"]["uri"], uri, "{replies:?}");
    }
}
