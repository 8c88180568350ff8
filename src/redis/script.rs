//! Lua scripts whose errors say which of their commands failed.

use redis::{Cmd, RedisError};

const MARK: &str = "; at the step ";

/// An `EVAL` of `body` on one key. The body uses `call` in place of `redis.call`.
pub(crate) fn eval(body: &str, key: &str) -> Cmd {
    eval_on(body, [key.as_bytes()].into_iter())
}

/// Like `eval`, for any number of keys.
pub(crate) fn eval_on<'k>(body: &str, keys: impl ExactSizeIterator<Item = &'k [u8]>) -> Cmd {
    let script = format!(
        "local step = 'EVAL'
        local function call(name, ...) step = name; return redis.call(name, ...) end
        local is_done, result = pcall(function() {body} end)
        if is_done then return result end
        return redis.error_reply((type(result) == 'table' and result.err or result) .. '{MARK}' .. step)"
    );
    let mut command = redis::cmd("EVAL");
    command.arg(script).arg(keys.len());
    keys.for_each(|key| _ = command.arg(key));
    command
}

pub(super) fn failed_step(message: &str) -> Option<&str> {
    message
        .rsplit_once(MARK)
        .map(|(_, step)| step)
        .filter(|step| step.bytes().all(|byte| byte.is_ascii_uppercase()))
}

/// The code of an error, such as `READONLY`. Redis 6 puts a script's line number before the code, as in
/// `@user_script: 1: -READONLY …`, and leaves out the code where later versions say `ERR`.
pub(super) fn error_code(error: &RedisError) -> Option<&str> {
    match error.code()? {
        "@user_script:" => {
            let after_line_number = error.detail()?.split(' ').nth(1);
            Some(after_line_number.and_then(|word| word.strip_prefix('-')).unwrap_or("ERR"))
        }
        code => Some(code),
    }
}

#[cfg(test)]
mod tests {
    use super::error_code;

    #[test]
    fn a_scripts_error_has_the_same_code_on_redis_6_and_later() {
        for (reply, code) in [
            ("READONLY You can't write against a read only replica.", "READONLY"),
            ("@user_script: 1: -READONLY You can't write against a read only replica.", "READONLY"),
            ("@user_script: 12: -OOM command not allowed", "OOM"),
            ("ERR The user executing the script can't run this command", "ERR"),
            ("@user_script: 1: The user executing the script can't run this command", "ERR"),
        ] {
            let reply = redis::parse_redis_value(format!("-{reply}\r\n").as_bytes()).unwrap();
            assert_eq!(error_code(&reply.extract_error().unwrap_err()), Some(code));
        }
    }
}
