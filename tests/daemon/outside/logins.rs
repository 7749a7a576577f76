//! Brokers that check logins and rights, and errors that name what they have refused.

mod issuer;

use issuer::{CLIENT, Issuer, SECRET};

use crate::groups::{GRAPHS, ask, publish_lines};
use crate::support::{
    Daemon, Group, Kafka, Scratch, Setup, Topic, free_port, run, settle, wait_until,
};

const ROW: &str = "from,to,time\na,b,5\n";
const SASL: &str = "listeners=PLAINTEXT://127.0.0.1:{port},SASL_PLAINTEXT://127.0.0.1:{extra}";

/// The same topic, through the listener that asks for a login.
fn behind_login(kafka: &Kafka, topic: &Topic, config: &str) -> Topic {
    let topic = Topic::new(&format!("127.0.0.1:{}", kafka.extra_port(1)), &topic.name);
    Topic { flags: format!("{} --kafka-config {config}", topic.flags), ..topic }
}

/// `serve` waits and says why, and the two commands fail with that.
#[track_caller]
fn assert_all_name(flags: &str, cause: &str) {
    let daemon = Daemon::start(flags);
    std::thread::scope(|scope| {
        scope.spawn(|| run(&format!("inspect {flags}"), "").fails(1, cause));
        run(&format!("publish - {flags}"), ROW).fails(1, cause);
    });
    says(&daemon, cause);
    assert_eq!(daemon.metric("source_up"), 0.0);
}

#[track_caller]
fn says(daemon: &Daemon, words: &str) {
    wait_until(&format!("the log has {words:?}"), || {
        daemon.log().replace("\\\"", "\"").contains(words)
    });
}

#[test]
#[ignore = "needs Java, and Kafka's jars in TEST_KAFKA_LIBS"]
fn scram_works_with_the_rights_in_the_manual_and_each_missing_one_is_named() {
    let settings = format!(
        "{SASL}
        sasl.enabled.mechanisms=SCRAM-SHA-512
        listener.name.sasl_plaintext.scram-sha-512.sasl.jaas.config=\
            org.apache.kafka.common.security.scram.ScramLoginModule required;
        authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
        super.users=User:ANONYMOUS"
    );
    let format_arguments = &["--add-scram", "SCRAM-SHA-512=[name=me,password=hunter2]"];
    let kafka = Kafka::with(Setup { settings: &settings, format_arguments, ..Setup::default() });
    let (open, scratch) = (kafka.topic("events", 2), Scratch::new());
    let login = |password| {
        let login =
            "security.protocol=sasl_plaintext\nsasl.mechanism=SCRAM-SHA-512\nsasl.username=me";
        scratch.write(password, format!("{login}\nsasl.password={password}"))
    };
    let topic = behind_login(&kafka, &open, &login("hunter2"));
    let acl = |words: &str| {
        let words = format!("--force --allow-principal User:me {words}");
        kafka.tool("org.apache.kafka.tools.AclCommand", &words).ok();
    };
    let publish = || run(&format!("publish - {}", topic.flags), ROW);

    assert_all_name(&behind_login(&kafka, &open, &login("wrong")).flags, "the login is refused");
    run(&format!("inspect {}", topic.flags), "").fails(1, "the right to Read the topic \"events\"");
    publish().fails(1, "the right to Write the topic \"events\"");

    acl("--add --topic events --operation Read --operation Describe");
    publish_lines(&open);
    let refused = publish();
    refused.fails(1, "the right to Write the topic \"events\"");
    assert!(!refused.stderr.contains("idempoten"), "{}", refused.stderr);
    let data = format!("--data-dir {} --checkpoint-interval 100ms", scratch.path("data"));
    let daemon =
        Daemon::ready(&format!("{} {data} --log-level trace -X debug=security", topic.flags));
    assert_eq!(daemon.ask("ea a c"), "2");
    says(&daemon, "lag monitors need: the login lacks the right to Read the group \"timereach\"");
    let keyed = Daemon::ready(&format!("{} --columns id=kafka:key", topic.flags));
    says(&keyed, "the right to DescribeConfigs the topic \"events\"");

    let group = Group::new(&topic).with_session(std::time::Duration::from_secs(6));
    let member = group.member(&format!("--kafka-config {}", login("hunter2")));
    says(
        &member,
        "cannot read who owns what: the login lacks the right to Read the group \"main\"",
    );
    acl("--add --group main --operation Read");
    assert_eq!(ask(&member, GRAPHS[1], "ea a c"), "12");

    acl("--remove --topic events --operation Read");
    says(&daemon, "waiting for Kafka: the login lacks the right to Read the topic \"events\"");
    daemon.wait_for_metric("source_up", 0.0);
    acl("--add --topic events --operation Read --operation Write");
    publish().ok();
    assert_eq!(
        (daemon.ask("ea a b --depart-from 2"), daemon.metric("history_gap")),
        ("5".to_owned(), 0.0)
    );
    assert!(daemon.log().contains("SASL") && !daemon.log().contains("hunter2"));
}

#[test]
#[ignore = "needs Java, and Kafka's jars in TEST_KAFKA_LIBS"]
fn oauth_tokens_are_renewed_in_time_and_never_shown() {
    let (issuer, scratch) = (Issuer::start(), Scratch::new());
    let keys = format!("file://{}", scratch.write("keys.json", &issuer.keys));
    let settings = format!(
        "{SASL}
        sasl.enabled.mechanisms=OAUTHBEARER
        listener.name.sasl_plaintext.oauthbearer.sasl.jaas.config=\
            org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required;
        listener.name.sasl_plaintext.oauthbearer.sasl.server.callback.handler.class=\
            org.apache.kafka.common.security.oauthbearer.OAuthBearerValidatorCallbackHandler
        listener.name.sasl_plaintext.oauthbearer.connections.max.reauth.ms=60000
        sasl.oauthbearer.jwks.endpoint.url={keys}
        sasl.oauthbearer.clock.skew.seconds=0
        sasl.oauthbearer.expected.audience=kafka
        sasl.oauthbearer.expected.issuer=test"
    );
    let java_options = &[&*format!("-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={keys}")];
    let kafka = Kafka::with(Setup { settings: &settings, java_options, ..Setup::default() });
    let open = kafka.topic("events", 2);
    let login = |secret| {
        let settings = format!(
            "security.protocol=sasl_plaintext
            sasl.mechanisms=OAUTHBEARER
            sasl.oauthbearer.method=oidc
            sasl.oauthbearer.token.endpoint.url={}
            sasl.oauthbearer.client.id={CLIENT}
            sasl.oauthbearer.client.secret={secret}
            sasl.oauthbearer.scope=kafka",
            issuer.url
        );
        scratch.write(secret, settings)
    };
    assert_all_name(&behind_login(&kafka, &open, &login("wrong")).flags, "401 \"invalid_client\"");

    let topic = behind_login(&kafka, &open, &login(SECRET));
    publish_lines(&topic);
    assert!(run(&format!("inspect {}", topic.flags), "").ok().contains("4 accepted"));
    let daemon = Daemon::ready(&format!("{} --log-level trace -X debug=security", topic.flags));
    let group = Group::new(&topic).with_session(std::time::Duration::from_secs(6));
    let member = group.member(&format!("--kafka-config {}", login(SECRET)));
    settle(&[&member], "");
    // The broker hangs up on a token that has expired, and by then several have.
    let before = issuer.tokens().len();
    wait_until("the tokens have been renewed", || issuer.tokens().len() >= before + 8);
    crate::groups::publish(&open, GRAPHS[0], "c,d,20");
    assert_eq!([daemon.ask("ea a d"), ask(&member, GRAPHS[0], "ea a d")], ["20"; 2]);
    assert_eq!(member.metric("partition_moves_total"), 2.0);

    let log = daemon.log();
    assert!(log.contains("OAUTHBEARER") && !log.contains("Authentication failed"));
    let signatures = issuer.tokens().into_iter().map(|token| token[token.len() - 40..].to_owned());
    assert!(
        !signatures.chain([SECRET.to_owned(), "ureq_proto".to_owned()]).any(|it| log.contains(&it))
    );
}

#[test]
#[ignore = "needs Java, and Kafka's jars in TEST_KAFKA_LIBS"]
fn an_advertised_address_and_a_refused_session_are_named() {
    let nowhere = format!("127.0.0.1:{}", free_port());
    let settings = format!(
        "listeners=PLAINTEXT://127.0.0.1:{{port}},WRONG://127.0.0.1:{{extra}}
        advertised.listeners=PLAINTEXT://127.0.0.1:{{port}},WRONG://{nowhere}
        listener.security.protocol.map=CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,WRONG:PLAINTEXT"
    );
    let kafka = Kafka::with(Setup { settings: &settings, ..Setup::default() });
    let topic = kafka.topic("events", 2);
    let misled = Topic::new(&format!("127.0.0.1:{}", kafka.extra_port(1)), "events");
    let cause = format!("broker 1 does not answer at {nowhere}, the address that it advertises");
    assert_all_name(&format!("{} -X message.timeout.ms=12000", misled.flags), &cause);

    let group = Group::new(&topic).with_session(std::time::Duration::from_secs(6));
    let hasty = group.member("-X session.timeout.ms=3000").ended();
    hasty.fails(1, "refuse a session.timeout.ms of 3000");
    let member = group.member("-X group.protocol=consumer");
    member.logged("the Kafka setting group.protocol stays classic");
    settle(&[&member], "");
}
