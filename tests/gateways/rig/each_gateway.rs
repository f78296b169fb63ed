//! Makes one test for each gateway out of a function that takes a `Kind`.

macro_rules! through_each_gateway {
    ($($test:ident),+ $(,)?) => {$(
        mod $test {
            #[tokio::test]
            #[ignore = "needs nginx"]
            async fn nginx() {
                super::$test(super::Kind::Nginx).await;
            }

            #[tokio::test]
            #[ignore = "needs caddy"]
            async fn caddy() {
                super::$test(super::Kind::Caddy).await;
            }

            #[tokio::test]
            #[ignore = "needs traefik"]
            async fn traefik() {
                super::$test(super::Kind::Traefik).await;
            }
        }
    )+};
}

pub(crate) use through_each_gateway;
