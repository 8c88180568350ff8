//! Lua scripts whose errors say which of their commands failed.

use redis::Cmd;

const MARK: &str = "; at the step ";

/// An `EVAL` of `body` on one key. The body uses `call` in place of `redis.call`.
pub(crate) fn eval(body: &str, key: &str) -> Cmd {
    let script = format!(
        "local step = 'EVAL'
        local function call(name, ...) step = name; return redis.call(name, ...) end
        local is_done, result = pcall(function() {body} end)
        if is_done then return result end
        return redis.error_reply((type(result) == 'table' and result.err or result) .. '{MARK}' .. step)"
    );
    let mut command = redis::cmd("EVAL");
    command.arg(script).arg(1).arg(key);
    command
}

pub(super) fn failed_step(message: &str) -> Option<&str> {
    message
        .rsplit_once(MARK)
        .map(|(_, step)| step)
        .filter(|step| step.bytes().all(|byte| byte.is_ascii_uppercase()))
}
